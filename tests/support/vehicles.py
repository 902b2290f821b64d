"""A vehicle model that is not the product's."""

import numpy as np

from pipelines.inputs import WHEELS


def two_masses():
    """Each wheel of axle 1 under a share of the bogie; written out by hand, with force inputs."""
    wheel_kg, bogie_kg, contact, primary = 1813 / 2, 650, np.array([7.5e7, 1e5]), [1.2e6, 4e3]
    on_wheel = np.array([-contact - primary, primary]).T.ravel() / wheel_kg
    on_bogie = np.array([primary, np.negative(primary)]).T.ravel() / bogie_kg
    a = np.array([[0, 0, 1, 0], [0, 0, 0, 1], on_wheel, on_bogie])
    b = np.array([[0], [0], [1 / wheel_kg], [0]])
    matrices = zip("abcd", (a, b, a[2:3], b[2:3]), strict=True)
    names = {"inputs": WHEELS[:2], "outputs": ("axle1_left_z", "axle1_right_z")}
    return {name: np.kron(np.eye(2), each).tolist() for name, each in matrices} | names
