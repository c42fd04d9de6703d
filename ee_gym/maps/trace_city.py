"""Ray-trace a map of 20 stations over one of Sionna RT's city scenes. It takes about a minute on one core.

Usage, where sionna-rt 2.2 is installed; ee-gym need not be:

    python trace_city.py munich munich.npz

On a CPU, Sionna aborts with LLVM 14 or 15: install LLVM 19, and set DRJIT_LIBLLVM_PATH to its library.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

FREQUENCY_HZ = 2e9
SITES = (5, 4)  # a grid over the middle of the scene
SITES_SPAN, USERS_SPAN = 0.6, 0.7  # shares of the scene's sides
LOWEST_MAST_M, MAST_OVER_ROOF_M = 25.0, 5.0
USER_HEIGHT_M, CELL_M = 1.5, 10.0
SCATTERING = 0.4  # with specular paths alone, many streets get no ray
RAYS = {"samples_per_tx": 2_000_000, "max_depth": 6, "diffuse_reflection": True, "diffraction": True, "seed": 42}


def trace(city: str) -> dict[str, Any]:
    """Return the arrays of a map, for the points that lie outdoors among the stations."""
    from sionna import rt

    scene = rt.load_scene(getattr(rt.scene, city))
    scene.frequency = FREQUENCY_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for material in scene.radio_materials.values():
        material.scattering_coefficient = SCATTERING
    box = scene.mi_scene.bbox()
    middle_m, sides_m = np.array(box.center())[:2], np.array(box.extents())[:2]

    offsets = np.stack(np.meshgrid(*(np.linspace(-0.5, 0.5, count) for count in SITES), indexing="ij"), axis=-1)
    sites_m = middle_m + SITES_SPAN * sides_m * offsets.reshape(-1, 2)
    stations_m = np.column_stack([sites_m, np.maximum(LOWEST_MAST_M, _roof_m(scene, sites_m) + MAST_OVER_ROOF_M)])
    for number, position in enumerate(stations_m):
        scene.add(rt.Transmitter(f"station{number}", position=position.tolist()))

    traced = rt.RadioMapSolver()(scene, cell_size=[CELL_M, CELL_M], refraction=False, **RAYS)
    points_m = traced.cell_centers.numpy().reshape(-1, 3)[:, :2]
    kept = (_roof_m(scene, points_m) < USER_HEIGHT_M) & (abs(points_m - middle_m) < USERS_SPAN / 2 * sides_m).all(
        axis=1
    )
    gain = traced.path_gain.numpy().reshape(len(stations_m), -1).T
    return {"format_version": 1, "gain": gain[kept], "points_m": points_m[kept], "stations_m": stations_m}


def _roof_m(scene: Any, points_m: Any) -> Any:
    """The height of what a ray from the sky meets at each point."""
    import mitsuba

    sky_m = np.column_stack([points_m, np.full(len(points_m), 500.0)])
    rays = mitsuba.Ray3f(mitsuba.Point3f(sky_m.T), mitsuba.Vector3f(0, 0, -1))
    return scene.mi_scene.ray_intersect(rays).p.z.numpy()


def main() -> None:
    """Trace one city into an .npz file."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("city", help="a scene of sionna.rt.scene, such as munich, florence or etoile")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    options = parser.parse_args()
    arrays, draft = trace(options.city), options.out.with_name(f".{options.out.name}.part.npz")
    np.savez_compressed(draft, **arrays)
    draft.replace(options.out)
    print(f"{len(arrays['gain']):,} points, {arrays['gain'].any(axis=1).mean():.1%} of them reached")


if __name__ == "__main__":
    main()
