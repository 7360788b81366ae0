"""A small network of rectified linear layers, trained by Adam. Examples are columns, in float32."""

import itertools
from collections.abc import Callable

import numpy as np

# For each layer, its weights with the biases as one more column.
Layers = list[np.ndarray]
# From the outputs for some examples, and which those are, to the loss's gradient at the outputs.
LossGradient = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Chosen with the rest of `cover`, on berlin, australia, muufl and earthlib_mix.
_BATCH, _RATE, _WARM_UP, _WEIGHT_DECAY = 256, 4e-3, 30, 0.01
_BETA_1, _BETA_2 = np.float32(0.9), np.float32(0.99)


def untrained(sizes: list[int], random: np.random.Generator) -> Layers:
    layers = []
    for inputs, outputs in itertools.pairwise(sizes):
        weights = random.normal(0, np.sqrt(2 / inputs), (outputs, inputs + 1)).astype(np.float32)
        weights[:, -1] = 0
        layers.append(weights)
    layers[-1] *= 0.1
    return layers


def activations(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    """What goes into each layer, with a last row of ones; and then the outputs."""
    values = [np.ones((len(inputs) + 1, inputs.shape[1]), np.float32)]
    values[0][:-1] = inputs
    for weights in layers[:-1]:
        hidden = np.empty((len(weights) + 1, inputs.shape[1]), np.float32)
        np.matmul(weights, values[-1], out=hidden[:-1])
        hidden[-1] = 1
        values.append(np.maximum(hidden, 0, out=hidden))
    return [*values, layers[-1] @ values[-1]]


def train(
    layers: Layers,
    inputs: np.ndarray,
    loss_gradient: LossGradient,
    steps: int,
    random: np.random.Generator,
) -> None:
    """Change `layers` in place, at a rate that falls to zero."""
    means, squares = ([np.zeros_like(weights) for weights in layers] for _ in range(2))
    examples = np.ascontiguousarray(inputs.T)
    for step, batch in enumerate(random.integers(len(examples), size=(steps, _BATCH))):
        values = activations(layers, examples[batch].T)
        error = loss_gradient(values[-1], batch)
        schedule = min((step + 1) / _WARM_UP, 1 - step / steps)
        rate = np.float32(_RATE * schedule * np.sqrt(1 - _BETA_2 ** (step + 1)))
        for depth in reversed(range(len(layers))):
            gradient = error @ values[depth].T
            if depth:
                error = (layers[depth][:, :-1].T @ error) * (values[depth][:-1] > 0)
            means[depth] += (1 - _BETA_1) * (gradient - means[depth])
            squares[depth] += (1 - _BETA_2) * (gradient * gradient - squares[depth])
            direction = means[depth] / (np.sqrt(squares[depth]) + np.float32(1e-6))
            layers[depth] -= rate * (direction + np.float32(_WEIGHT_DECAY) * layers[depth])


def softmax(scores: np.ndarray) -> np.ndarray:
    """Along the axis before the last."""
    shares = np.exp(scores - scores.max(axis=-2, keepdims=True))
    return np.divide(shares, shares.sum(axis=-2, keepdims=True), out=shares)
