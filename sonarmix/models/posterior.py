"""A NumPyro model as compiled functions of one unconstrained vector, with its data as traced arguments."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import potential_energy

from sonarmix.models import nuts

Data = Mapping[str, Any]


def _is_latent(site: dict) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _prior_centre(site: dict, start: Data) -> jax.Array:
    """The given start, else the prior's mean, else the middle of the support; on the unconstrained scale."""
    prior = site["fn"]
    shape = prior.shape(site["kwargs"].get("sample_shape", ()))
    transform = biject_to(prior.support)
    try:
        value = prior.mean if (given := start.get(site["name"])) is None else given
    except NotImplementedError:
        return jnp.zeros(transform.inverse_shape(shape))
    free = transform.inv(jnp.broadcast_to(value, shape).astype(float))
    return jnp.where(jnp.isfinite(free), free, 0.0)


class Posterior:
    """`centre`, `advance` and `values` are compiled on first use, and again only for data of another shape."""

    def __init__(self, model: Callable[..., None]) -> None:
        self._model = model
        self.centre = jax.jit(self._centre)
        self.advance = jax.jit(self._advance)
        self.values = jax.jit(self._values)

    def _trace(self, data: Data, free: Callable[[dict], jax.Array]) -> dict:
        def substitute(site: dict) -> jax.Array | None:
            return biject_to(site["fn"].support)(free(site)) if _is_latent(site) else None

        with numpyro.validation_enabled(False):
            return handlers.trace(handlers.substitute(self._model, substitute_fn=substitute)).get_trace(**data)

    def _centre(self, data: Data, start: Data) -> dict[str, jax.Array]:
        centres: dict[str, jax.Array] = {}
        self._trace(data, lambda site: centres.setdefault(site["name"], _prior_centre(site, start)))
        return centres

    def _advance(self, data: Data, layout: Data, root: jax.Array, *state: Any) -> tuple:
        """A block of transitions in whitened coordinates, where `root @ position` is the unconstrained vector."""

        def potential(position: jax.Array) -> jax.Array:
            free = _unpack(root @ position if root.ndim == 2 else root * position, layout)
            with numpyro.validation_enabled(False):
                return potential_energy(self._model, (), data, free)

        return nuts.run_block(potential, *state)

    def _values(self, data: Data, layout: Data, vectors: jax.Array) -> dict[str, jax.Array]:
        def one(vector: jax.Array) -> dict[str, jax.Array]:
            free = _unpack(vector, layout)
            sites = self._trace(data, lambda site: free[site["name"]])
            return {name: s["value"] for name, s in sites.items() if _is_latent(s) or s["type"] == "deterministic"}

        return jax.lax.map(one, vectors)


def pack(layout: Data) -> np.ndarray:
    return np.concatenate([np.ravel(layout[name]) for name in sorted(layout)])


def _unpack(vector: jax.Array, layout: Data) -> dict[str, jax.Array]:
    names = sorted(layout)
    parts = jnp.split(vector, np.cumsum([math.prod(layout[name].shape) for name in names])[:-1])
    return {name: part.reshape(layout[name].shape) for name, part in zip(names, parts, strict=True)}


@functools.lru_cache(maxsize=32)
def compiled(model: Callable[..., None], options: tuple[tuple[str, Hashable], ...]) -> Posterior:
    return Posterior(functools.partial(model, **dict(options)))
