"""Decisions that stay near the best one, whatever the uncertain inputs turn out to be."""
