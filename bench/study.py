"""Run the studies of checks, forecasts and measured records. Names choose some of them."""

import importlib
import pkgutil
import sys
import warnings

import qfast
import studies


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", qfast.FitWarning)  # every round counts, warned of or not
    on_offer = [each.name for each in pkgutil.iter_modules(studies.__path__)]
    if unknown := set(names) - set(on_offer):
        sys.exit(f"there is no study {unknown.pop()}; there are {', '.join(on_offer)}")
    for name in names or on_offer:
        print(f"\n## {name}")
        importlib.import_module(f"studies.{name}").results().print()


if __name__ == "__main__":
    main(sys.argv[1:])
