"""What a kriging model's variables and dimensions are called in a PyMC model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Names:
    """Those of the `part` called "north" begin with that. A model of its own has no part."""

    part: str | None = None

    def __call__(self, name: str) -> str:
        return name if self.part is None else f"{self.part}_{name}"

    def given(self, name: str) -> str:
        """The record of a value that the user gave. Their own variable may have the plain name."""
        return self(f"given_{name}")

    @property
    def list_of_given(self) -> str:
        """The constant whose labels say which parameters were given."""
        return self("given")
