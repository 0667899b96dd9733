"""Times `niw.jax` and `niw.torch` against what their users would write, and rewrites that part of README.md.

Needs Linux, and: pip install jax torch ./python
"""

import os
import re
import runpy
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

timing = import_module("timing")  # It pins this process to one core.

import jax
import jax.numpy as jnp
import niw
import niw.jax
import niw.torch
import numpy as np
import own_torch
import torch
import tuned_jax
from jax.scipy.special import digamma

HERE, PAIRS = Path(__file__).resolve().parent, 15
CASES = [(2, 1), (2, 64), (8, 64), (32, 64), (2, 4096), (8, 4096)]

Map = Callable[..., Sequence[jax.Array]]


def problem(d: int, items: int) -> niw.Niw:
    i = np.arange(d)
    return niw.Niw(np.ones(d), 2, 0.5 ** abs(i[:, None] - i), d + np.linspace(5, 15, items))


def own_forward(eta1: jax.Array, eta2: jax.Array, lam: jax.Array, nu: jax.Array) -> Sequence[jax.Array]:
    d, mu0 = eta2.shape[1], eta2 / lam[:, None]
    lower = jnp.linalg.cholesky(eta1 - eta2[:, :, None] * mu0[:, None])
    precision = nu[:, None, None] * jax.scipy.linalg.cho_solve((lower, True), jnp.broadcast_to(jnp.eye(d), lower.shape))
    m2, ln_det = (precision * mu0[:, None]).sum(-1), 2 * jnp.log(jnp.diagonal(lower, 0, 1, 2)).sum(1)
    m4 = (digamma((nu[:, None] - jnp.arange(d)) / 2).sum(1) + d * np.log(2) - ln_det) / 2
    return -precision / 2, m2, -(d / lam + (mu0 * m2).sum(-1)) / 2, m4


def gradient(function: Map) -> Map:
    return lambda *m: jax.grad(lambda m: sum(block.sum() for block in function(*m)))(m)


def timer(call: Callable[[], object], items: int = 1) -> Any:
    return timing.Timer(lambda calls: timeit.timeit(call, number=calls), items)


def looped(function: Map, blocks: Sequence[Any], backend: str = "") -> Any:
    """Each step's input depends on all of the last one's output, so nothing is hoisted or dropped."""
    arrays, steps = [jnp.asarray(block) for block in blocks], max(2, 2**14 // (blocks[0].size + 64))

    def step(_: jax.Array, total: jax.Array) -> Any:
        return sum(block.sum() for block in function(*(a * (1 + 1e-300 * total) for a in arrays)))

    os.environ["NIW_BACKEND"] = backend
    compiled = jax.jit(lambda total: jax.lax.fori_loop(0, steps, step, total))
    assert np.isfinite(compiled(0.0))
    os.environ["NIW_BACKEND"] = ""
    return timer(lambda: compiled(0.0).block_until_ready(), steps)


def cell(comparison: Any) -> str:
    return f"{comparison.ratio():.2f} ±{comparison.spread():.0%}"


def inside_jax() -> Iterator[str]:
    yield "| Map | d | Items | The user's µs | Our µs | The user's ÷ ours | The user's ÷ our array path |"
    yield "| --- | --: | --: | --: | --: | --: | --: |"
    for name in ("`forward`", "`reverse`", "Its gradient"):
        for d, items in CASES:
            p, own = problem(d, items), list[Map]([tuned_jax.lapack, *[tuned_jax.unrolled] * (d <= 8)])
            ours: Map = lambda *m: niw.jax.reverse(m)
            blocks: Sequence[Any] = p.mean_parameters()
            if name == "`forward`":
                ours, own, blocks = lambda *eta: niw.jax.forward(eta), [own_forward], p.natural()
            elif name == "Its gradient":
                ours, own = gradient(ours), list(map(gradient, own))
            best = min((looped(form, blocks) for form in own), key=lambda each: median(each.run(2) for _ in range(5)))
            rust, arrays = (timing.alternate(best, looped(ours, blocks, way), PAIRS) for way in ("", "arrays"))
            times = f"{1e6 * median(rust.first):,.1f} | {1e6 * median(rust.second):,.1f}"
            yield f"| {name} | {d} | {items:,} | {times} | {cell(rust)} | {cell(arrays)} |"


def compilation() -> Iterator[str]:
    yield "| Seconds to compile `reverse` of 64 items | The user's, unrolled | The user's, on LAPACK | Ours | Our array path |"
    yield "| --- | --: | --: | --: | --: |"
    for d in (2, 8):
        m, seconds = problem(d, 64).mean_parameters(), []
        ours: Map = lambda *m: niw.jax.reverse(m)
        for function, backend in [(tuned_jax.unrolled, ""), (tuned_jax.lapack, ""), (ours, ""), (ours, "arrays")]:
            os.environ["NIW_BACKEND"] = backend
            jax.clear_caches()  # type: ignore[no-untyped-call, unused-ignore]
            start = time.perf_counter()
            jax.jit(function).lower(*m).compile()
            seconds.append(f"{time.perf_counter() - start:.2f}")
        yield f"| d = {d} | {' | '.join(seconds)} |"
    os.environ["NIW_BACKEND"] = ""


def inside_torch() -> Iterator[str]:
    def row(name: str, own: Callable[[], Sequence[Any]], ours: Callable[[], Sequence[Any]]) -> str:
        assert all(torch.allclose(a, b, rtol=1e-3, atol=1e-3) for a, b in zip(own(), ours(), strict=True))
        found = timing.alternate(timer(own), timer(ours), PAIRS)
        return f"| {name} | {1e6 * median(found.first):,.0f} | {1e6 * median(found.second):,.0f} | {cell(found)} |"

    def of_reverse(d: int, items: int) -> str:
        m = [torch.tensor(block) for block in problem(d, items).mean_parameters()]
        return row(f"`reverse`, d = {d}, {items:,} items", lambda: own_torch.reverse(*m), lambda: niw.torch.reverse(m))

    yield "| Eager PyTorch | The user's µs | Our µs | The user's ÷ ours |"
    yield "| --- | --: | --: | --: |"
    yield from (of_reverse(d, items) for d in (2, 8, 16) for items in (64, 4096))
    example = runpy.run_path(str(HERE.parent / "examples/variational_mixture.py"))
    x = example["penguins"]()[0]
    eta, prior = example["start"](x)
    base, rate = prior.natural(), example["RATE"]

    def by_fisher() -> list[Any]:
        leaves = [block.detach().requires_grad_() for block in eta]
        step = niw.torch.inverse_fisher_product(eta, torch.autograd.grad(example["elbo"](leaves, prior, x), leaves))
        return [block + rate * change for block, change in zip(eta, step, strict=True)]

    own = partial(own_torch.train, eta, base, x, rate)
    yield row("A training step of the example", own, lambda: example["train"](eta, base, x))
    yield row("The same step, as F⁻¹ times autograd's gradient of the ELBO", own, by_fisher)


def main() -> None:
    torch.set_num_threads(1)
    versions = f"JAX {jax.__version__}, PyTorch {torch.__version__}, {niw.instruction_set()}."
    tables = []
    for table in (inside_torch, inside_jax, compilation):
        tables.append("\n".join(table()))
        print(tables[-1], flush=True)
    readme = HERE / "README.md"
    before, _, after = re.split(r"<!-- (?:end of )?frameworks -->", readme.read_text())
    readme.write_text(
        f"{before}<!-- frameworks -->\n" + "\n\n".join([*tables, versions]) + f"\n<!-- end of frameworks -->{after}"
    )


if __name__ == "__main__":
    main()
