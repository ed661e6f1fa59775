"""The processes of one model, side by side: each variable has an axis for them if they are several."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesfgp.model.structures import Structure
from bayesfgp.model.submodel import Submodel


@dataclass(frozen=True, eq=False)
class Stack:
    """`labels` name all the columns of the outputs. With no `structure`, nothing ties the submodels together."""

    submodels: Sequence[Submodel]
    structure: Structure | None = None
    labels: Sequence[str] | None = None

    @property
    def first(self) -> Submodel:
        """Its blocks of θ, limits and priors are those of all."""
        return self.submodels[0]

    @property
    def is_hierarchy(self) -> bool:
        return self.structure is not None and self.structure.is_hierarchy

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the processes' axis."""
        return (len(self.submodels),) if len(self.submodels) > 1 or self.is_hierarchy else ()

    @property
    def owners(self) -> list[Submodel]:
        """Those whose β and σ² can be sampled: all but a basis's remainder, which comes last."""
        return [submodel for submodel in self.submodels if not submodel.process.is_remainder]

    @property
    def coords(self) -> dict[str, list[str]]:
        """The name and labels of the processes' axis, if there is one."""
        dim = "output" if all(one.process.is_one_output for one in self.submodels) else "component"
        return {dim: [one.process.name for one in self.submodels]} if self.shape else {}
