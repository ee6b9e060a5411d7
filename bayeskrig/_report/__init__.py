"""One self-contained HTML file: findings and a verdict first, then the evidence."""
