"""The metric M of `ADMM`, and the products with K = (A, D, I) that a step takes in it."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import add_scaled, ratio
from .convolution import Plan
from .filters import Basis
from .fourier import irfftn, rfftn
from .noise import Gaussian, Noise
from .scene import Scene


class Multipliers(NamedTuple):
    """Those of A·u, of D·u, and of u if it has bounds."""

    p: Array
    q: tuple[Array, ...]
    r: Array | None


@dataclasses.dataclass(frozen=True)
class Metric:
    """The three penalties ρ, and the gains of M⁻¹."""

    scene: Scene
    data: Array
    edges: Array
    box: Array
    basis: Basis
    inverse: Array

    @staticmethod
    def of(scene: Scene, gains: Array, data: Array, edges: Array, box: Array) -> "Metric":
        """For an A whose AᵀA is bounded by these `gains`."""
        circular = isinstance(scene.operator, Plan) and scene.operator.boundary == "wrap"
        basis = Basis(scene.differences.axes, circular)
        gains = data * gains + edges * basis.roughness(scene.differences.input_zeros())
        gains = gains if scene.bounds is None else gains + box
        # Where A and D both ignore a constant, it stays as it is.
        known = gains > jnp.finfo(gains.dtype).eps ** 2 * jnp.max(gains)
        fields = scene, data, edges, box, basis, jnp.where(known, ratio(1, gains), 0)
        if not (circular and isinstance(scene.noise, Gaussian)):
            return Metric(*fields)
        return _Spectral(*fields, scene.operator.response(basis.axes))  # type: ignore[attr-defined]

    def entered(self, y: Multipliers) -> Multipliers:
        """With p in the form that the steps keep it in, as they do A·u and the data."""
        return y

    def left(self, y: Multipliers) -> Multipliers:
        """The reverse of `entered`."""
        return y

    def noise(self) -> Noise:
        """With the data in that form."""
        return self.scene.noise

    def image(self, u: Array) -> Array:
        """A·u."""
        return self.scene.operator.apply(u)

    def move(self, y: Multipliers) -> tuple[Array, Array]:
        """d = −M⁻¹·Kᵀy, and A·d."""
        pull = self.scene.operator.adjoint(y.p) + self._rest(y)
        move = self.basis.filtered(pull, -self.inverse)
        return move, self.image(move)

    def pushed(self, y: Multipliers, u: Array, image: Array) -> Multipliers:
        """y + ρ·K·u."""
        q = add_scaled(y.q, self.edges, self.scene.differences.apply(u))
        return Multipliers(y.p + self.data * image, q, None if y.r is None else y.r + self.box * u)

    def _rest(self, y: Multipliers) -> Array:
        pull = self.scene.differences.adjoint(y.q)
        return pull if y.r is None else pull + y.r


@dataclasses.dataclass(frozen=True)
class _Spectral(Metric):
    """On a circle A is a product of spectra, and Gaussian noise looks the same in them.

    So p stays a spectrum, with its real and imaginary parts stacked, and a step takes a third of
    the transforms.
    """

    response: Array  # The spectrum of the kernel.

    def entered(self, y: Multipliers) -> Multipliers:
        return y._replace(p=_parts(self._spectrum(y.p)))

    def left(self, y: Multipliers) -> Multipliers:
        return y._replace(p=self._pixels(jax.lax.complex(*y.p)))

    def noise(self) -> Noise:
        return Gaussian(_parts(self._spectrum(self.scene.noise.observed)), self.scene.noise.t)

    def image(self, u: Array) -> Array:
        return _parts(self.response * self._spectrum(u))

    def move(self, y: Multipliers) -> tuple[Array, Array]:
        last = self.basis.axes[-1]
        pull = jnp.conj(self.response) * jax.lax.complex(*y.p) + self._spectrum(self._rest(y))
        gains = -jax.lax.slice_in_dim(self.inverse, 0, pull.shape[last], axis=last)
        move = jax.lax.complex(gains * jnp.real(pull), gains * jnp.imag(pull))
        return self._pixels(move), _parts(self.response * move)

    def _spectrum(self, x: Array) -> Array:
        return rfftn(x, None, self.basis.axes)

    def _pixels(self, spectrum: Array) -> Array:
        sizes = [self.scene.differences.shape[axis] for axis in self.basis.axes]
        return irfftn(spectrum, sizes, self.basis.axes)


def _parts(z: Array) -> Array:
    return jnp.stack([jnp.real(z), jnp.imag(z)])
