"""The reading options of the command line, shared out among its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import recorded
from spatialkrig._data.labels import find_name
from spatialkrig._files.tables import applies, checked_options, kind_of_file, layers_in

Result = TypeVar("Result")


@dataclass(frozen=True)
class Reading:
    """Those `options` of `read_table` that were given, and the `layers` that were named."""

    options: Mapping[str, Any]
    layers: Sequence[str]

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse one that means nothing for any of the inputs."""
        kinds = [kind_of_file(path) for path in inputs]
        idle = {n: v for n, v in self.options.items() if not any(applies(n, k) for k in kinds)}
        for path, kind in zip(inputs[:1], kinds, strict=False):
            checked_options(path, kind, idle)
        known = [name for path in inputs for name in layers_in(path)] if self.layers else []
        for layer in self.layers:
            if find_name(layer, set(known)) is None:
                raise ValueError(
                    f"no input has a layer {layer!r}; they have {listed(known) or 'none'}"
                )

    def of(self, path: Path, prefer: str = "Point") -> dict[str, Any]:
        """Those for one file, of whose layers one of the geometry to `prefer` is wanted."""
        kind, layers = kind_of_file(path), layers_in(path) if self.layers else {}
        options = {name: value for name, value in self.options.items() if applies(name, kind)}
        fitting = [name for name in layers if prefer in layers[name]] or list(layers)
        named = [name for name in self.layers if find_name(name, fitting)]
        return options | ({"layer": named[0]} if named else {})

    def read(
        self, path: Path, read: Callable[[dict[str, Any]], Result], prefer: str = "Point"
    ) -> Result:
        """A further input. If the options of the first spoil it, it is read without them."""
        options = self.of(path, prefer)
        bare = {name: options[name] for name in options if name in ("missing", "layer")}
        if bare != options and not _is_clean(read, options) and _is_clean(read, bare):
            options = bare
        return read(options)


def _is_clean(read: Callable[[dict[str, Any]], Any], options: dict[str, Any]) -> bool:
    with recorded(quietly=True) as messages:
        try:
            read(options)
        except ValueError:
            return False
    return not any("stays text" in message for message in messages)
