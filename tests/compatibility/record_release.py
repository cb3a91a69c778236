"""Record what the installed version promises, for the tests of all later ones. It needs napari.

PYTHONPATH=tests python tests/compatibility/record_release.py
"""

import dataclasses
import json
import os
import pickle
from pathlib import Path

from compatibility import stored_files, surface
from compatibility.widget_cases import CASES, add_layer, record_and_clipboard, result_in
from samples import psnr
from sensors import sensor

import napari_bm3d
from napari_bm3d import Camera, NoiseModel, Profile, estimate_noise


def stored_objects():
    """Map file names to an object, and the image that it is used on."""
    objects = {
        f"estimated-{name}": (estimate_noise(noisy, axis), name)
        for name, (_, noisy, axis) in surface.IMAGES.items()
    }
    faulty = surface.IMAGES["faulty"][1]
    objects["mended"] = estimate_noise(faulty, hot_pixels=True, stripes="rows"), "faulty"
    objects["camera"] = NoiseModel.from_camera(4, 0, 2).scaled(1.1), "photons"
    objects["per-channel"] = NoiseModel(variance=[380, 400, 420]), "colour"
    objects |= {f"profile-{name}": (Profile.named(name), "grey") for name in surface.PROFILES}
    objects["profile-own"] = Profile.named("dabov2007").replace(threshold=2.5, window=21), "grey"
    return objects


def camera_records(folder):
    maps, records = sensor((64, 80)), {}
    cameras = {
        "sensor": maps.camera,
        "sensor-without-gain": Camera(*maps[:2], origin=(0, 0), strength=1.1, hot_pixels=True),
        "data-sheet": Camera(100, 10, 2, stripes="columns"),
    }
    for name, camera in cameras.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(camera))
        camera.save(folder / f"{name}.camera.tif")
        score = round(surface.camera_score(camera), 3)
        records[name] = {"fields": surface.camera_fields(camera), "psnr": score}
    return records


def widget_records():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from napari.components import ViewerModel
    from qtpy.QtWidgets import QApplication

    _application = QApplication([])
    records = {}
    for case in CASES:
        viewer = ViewerModel()
        truth = add_layer(viewer, case)
        record, clipboard = record_and_clipboard(viewer, case)
        names = {"viewer": viewer}
        exec(clipboard, names)
        score = round(float(psnr(truth, result_in(names))), 3)
        records[case] = {"record": record, "clipboard": clipboard, "psnr": score}
    return records


if __name__ == "__main__":
    folder = Path(__file__).parent / "releases" / napari_bm3d.__version__
    folder.mkdir(parents=True)  # fails rather than replace a release's record
    pickles = {}
    for name, (stored, image) in stored_objects().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored))
        if isinstance(stored, NoiseModel):
            stored.save(folder / f"{name}.model.json")
        pickles[name] = {
            "fields": dataclasses.asdict(stored),
            "image": image,
            "psnr": round(surface.stored_score(stored, image), 3),
        }
    parts = {
        "names": surface.public_names(),
        "flags": surface.flags(),
        "manifest": dict.fromkeys(surface.manifest()),
        "scores": {name: surface.scores(name) for name in surface.DENOISERS},
        "pickles": pickles,
        "cameras": camera_records(folder),
        "widget": widget_records(),
    }
    for name, part in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    stored_files.record_results(folder / "results")
    stored_files.record_folders(folder)
