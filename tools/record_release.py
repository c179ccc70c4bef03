"""Record what a release promises: ``python -m tools.record_release COMMIT``.

It writes that commit's public signatures, and pickles made by its code, to ``tests/releases``.
``tests/test_promises.py`` holds every later version to them.
"""

import base64
import dataclasses
import inspect
import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import sabrrepro as sr

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "tests" / "releases"
MARKET = "SABR(forward=0.03, alpha=0.04, beta=0.5, rho=0, nu=0)"
MODELS = [
    MARKET,
    "SABR(forward=-0.002, alpha=0.04, beta=0.5, rho=-0.3, nu=0.45, shift=0.03)",
    "SABR(forward=-0.002, alpha=0.005, beta=0, rho=-0.3, nu=0.45, boundary='free')",
    "LognormalSV(spot=100, sigma=0.2, rho=-0.5, nu=0.3)",
    "LognormalSV(spot=100, sigma=0.2, rho=0, nu=0.3, kappa=1, theta=0.3, rate=0.05, dividend=0.02)",
]
METHODS = [
    "BarrierExpansion()",
    "BarrierExpansion(order=0)",
    "BesselExpansion()",
    "BesselExpansion(corrected=True)",
    "CEV()",
    "DensityPDE()",
    "DensityPDE(cells=300, steps=20)",
    "DensityPDE(n_std=5)",
    "DensityPDE(scheme='exponential', grid='uniform', upper=0.2, cells=200)",
    "DupirePDE()",
    "DupirePDE(cells=300, steps=20, n_std=5)",
    "Hagan()",
    "HaganNormal()",
    "HaganWoodward()",
    "MonteCarlo()",
    "MonteCarlo(n_paths=1000, seed=1, conditional=True)",
    "MonteCarlo(scheme='euler', n_paths=1000, max_step=0.1, seed=1, progress=False)",
    "Obloj()",
    "TwoFactorPDE()",
    "TwoFactorPDE(tolerance=1e-3)",
    "ZeroCorrelation()",
]
RESULTS = [
    "calibrate(strikes=[0.015, 0.03, 0.055], vols=[0.357, 0.236, 0.218], forward=0.03, expiry=2,"
    " beta=0.5)",
    f"greeks(Hagan(), {MARKET}, strike=0.03, expiry=2)",
    f"MonteCarlo(n_paths=4, seed=1).simulate({MARKET}, [1])",
    f"MonteCarlo(n_paths=100, seed=1).expect({MARKET}, [1], lambda paths: paths.forward)",
]


def build(code: str) -> Any:
    """The object that one of the lines above makes."""
    return eval(code, dict(vars(sr)))


def price_with(thing: Any) -> float:
    """An at-the-money price from a model, or from a method."""
    if isinstance(thing, sr.SABR):
        return sr.HaganNormal().smile(thing, 2).call(thing.forward)
    if isinstance(thing, sr.LognormalSV):
        return sr.BarrierExpansion().up_and_out_call(thing, strike=100, barrier=130, expiry=1)
    if isinstance(thing, sr.BarrierExpansion):
        return thing.up_and_out_call(build(MODELS[-1]), strike=100, barrier=130, expiry=1)
    return thing.smile(build(MARKET), 2).call(0.03)


def parameters_of(function: Any) -> list[str]:
    """Each as its kind, its name and any default, such as ``KEYWORD_ONLY shift=0.0``."""
    return [
        f"{each.kind.name} {each.replace(annotation=each.empty)}"
        for each in inspect.signature(function).parameters.values()
    ]


def public_paths(api_page: str) -> Iterator[str]:
    """The names on the API page, and the module paths at which they are defined."""
    for directive, name in re.findall(r"\.\. auto(\w+):: ([\w.]+)", api_page):
        members = resolve_name(name).__all__ if directive == "module" else []
        for path in [f"{name}.{member}" for member in members] or [name]:
            yield path
            if callable(thing := resolve_name(path)):
                yield f"{thing.__module__}.{thing.__qualname__}"


def surface(api_page: str) -> dict[str, list[str] | None]:
    """Every public path, with its parameters if users call it."""
    made_for_users = set(re.findall(r"(\w+)\(\)\n", api_page))
    found: dict[str, list[str] | None] = {}
    for path in public_paths(api_page):
        thing = resolve_name(path)
        is_called = callable(thing) and thing.__name__ not in {*made_for_users, "AccuracyWarning"}
        found[path] = parameters_of(thing) if is_called else None
        if isinstance(thing, type) and not issubclass(thing, Warning):
            for name, member in inspect.getmembers(thing):
                if not name.startswith("_") and not hasattr(tuple, name):
                    is_method = inspect.isfunction(member)
                    found[f"{path}.{name}"] = parameters_of(member) if is_method else None
            if dataclasses.is_dataclass(thing):
                names = (each.name for each in dataclasses.fields(thing))
                found |= {f"{path}.{name}": None for name in names if not name.startswith("_")}
    return dict(sorted(found.items()))


def record(api_page: str) -> dict[str, object]:
    """The promises of whichever version of the package is imported."""
    pickles = {code: pickle.dumps(build(code)) for code in MODELS + METHODS + RESULTS}
    repeatable = [code for code in MODELS + METHODS if code != "MonteCarlo()"]
    return {
        "surface": surface(api_page),
        "pickles": {code: base64.b64encode(each).decode() for code, each in pickles.items()},
        "prices": {code: price_with(build(code)) for code in repeatable},
    }


def record_commit(commit: str) -> None:
    """Unpack a commit, and run this file with that commit's package in front of ours."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        environment = os.environ | {"PYTHONPATH": folder}
        text = subprocess.check_output([sys.executable, __file__], cwd=folder, env=environment)
    (FOLDER / f"{commit}.json").write_bytes(text)


if __name__ == "__main__":
    if sys.argv[1:]:
        record_commit(sys.argv[1])
    else:
        page = Path(sr.__file__).parent.parent / "book" / "reference" / "api.md"
        print(json.dumps(record(page.read_text("utf-8")), indent=1))
