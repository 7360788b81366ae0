"""How different two colours look, to normal and to colour-blind eyes."""

import numpy as np

# From linear RGB to what is seen: normally, and with no L, M or S cones (Machado et al., 2009).
_EYES = np.array(
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ]
)
# From linear sRGB to CIE XYZ over that of white, and from its cube root to CIELAB.
_TO_XYZ = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
_TO_LAB = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]])


def as_seen(colours: np.ndarray) -> np.ndarray:
    """The (N, 3) sRGB `colours` in CIELAB, as (eye, N, 3). The first eye is the normal one."""
    linear = np.where(colours > 0.04045, ((colours + 0.055) / 1.055) ** 2.4, colours / 12.92)
    xyz = (linear @ _EYES.mT).clip(0, 1) @ _TO_XYZ.T
    return np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116) @ _TO_LAB.T - [16, 0, 0]


def difference(seen: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The ΔE of each colour from the nearest of the `others`, to the eye that sees the least."""
    gaps = np.linalg.norm(seen[:, :, None] - others[:, None], axis=-1)
    return gaps.min(axis=(0, 2), initial=np.inf)
