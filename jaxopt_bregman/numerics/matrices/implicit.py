"""Matrices that are known by their products. `algebra.dot` takes them like arrays."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array


class ImplicitMatrix(eqx.Module):
    """A matrix that is never formed."""

    ndim: ClassVar[int] = 2

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""

    @property
    @abc.abstractmethod
    def dtype(self) -> jnp.dtype:
        """The precision."""

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The entries that a product reads."""

    @abc.abstractmethod
    def apply(self, x: Array) -> Array:
        """A·x."""

    @abc.abstractmethod
    def adjoint(self, y: Array) -> Array:
        """y·A."""

    @abc.abstractmethod
    def __abs__(self) -> "ImplicitMatrix":
        """The magnitudes of the terms that a product adds up."""

    @abc.abstractmethod
    def squares_about(self, centre: Array, weights: Array) -> Array:
        """weights·(A − centre)², with one centre for each column."""

    def recentred(self, centre: Array) -> tuple["ImplicitMatrix", Array]:
        """A − centre as another matrix less another centre, which is zero wherever it can be."""
        return self, centre

    @property
    def forms_gram(self) -> bool:
        """Whether it has a method `gram` for AᵀHA."""
        return False

    @property
    def copy_limit(self) -> int:
        """The most columns for which `take` makes products cheaper."""
        return 0

    def take(self, indices: Array) -> "ImplicitMatrix":
        """Some distinct columns. An index past the last one stands for a column of zeros."""
        return _Taken(self, indices)

    def __len__(self) -> int:
        return self.shape[0]


class _Taken(ImplicitMatrix):
    whole: ImplicitMatrix
    indices: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.whole), len(self.indices)

    @property
    def dtype(self) -> jnp.dtype:
        return self.whole.dtype

    @property
    def size(self) -> int:
        return self.whole.size

    def apply(self, x: Array) -> Array:
        return self.whole.apply(self._spread(x))

    def adjoint(self, y: Array) -> Array:
        return self._picked(self.whole.adjoint(y))

    def __abs__(self) -> ImplicitMatrix:
        return _Taken(abs(self.whole), self.indices)

    def squares_about(self, centre: Array, weights: Array) -> Array:
        return self._picked(self.whole.squares_about(self._spread(centre), weights))

    def recentred(self, centre: Array) -> tuple[ImplicitMatrix, Array]:
        whole, rest = self.whole.recentred(self._spread(centre))
        return _Taken(whole, self.indices), self._picked(rest)

    def _spread(self, x: Array) -> Array:
        return jnp.zeros(self.whole.shape[1], x.dtype).at[self.indices].set(x, mode="drop")

    def _picked(self, x: Array) -> Array:
        return x.at[self.indices].get(mode="fill", fill_value=0)
