"""Findings are data, which each front end words in its own terms."""

import pickle
from string import Formatter

import numpy as np
import pytest
from samples import ambiguous_grain

from napari_bm3d import denoise_stack, estimate_noise
from napari_bm3d._cli.flags import FLAGS
from napari_bm3d._findings import PYTHON, Finding, Kind, Setting, collected_findings
from napari_bm3d._plugin.vocabulary import CONTROLS


def test_one_finding_in_the_terms_of_each_front_end():
    with collected_findings() as findings:
        estimate_noise(ambiguous_grain())
    (finding,) = findings
    assert finding.remedy == (Setting("assume", "white"), Setting("assume", "correlated"))
    assert "assume='white' or assume='correlated' in estimate_noise." in finding.worded(PYTHON)
    assert "--assume white or --assume correlated." in finding.worded(FLAGS)
    assert "“Fine grain is: Texture” or “Fine grain is: Noise”" in finding.worded(CONTROLS)


@pytest.mark.parametrize("words", [FLAGS, CONTROLS])
@pytest.mark.parametrize("kind", Kind)
def test_no_front_end_speaks_python(kind, words):
    names = {name for _, name, _, _ in Formatter().parse(kind.value) if name}
    figures = dict.fromkeys(names - {"remedy", "given", "sigma", *words._fields}, 1.0)
    finding = Finding(kind, figures, (Setting("hot_pixels", True),), Setting("channel_axis", 2))
    assert not any(term in finding.worded(words) for term in ("=", "_", "None", "NoiseModel"))


def test_a_refusal_is_a_value_error_that_crosses_processes():
    with pytest.raises(ValueError, match="axis=5 is out of range") as caught:
        denoise_stack(np.zeros((2, 9, 9)), 1, axis=5)
    assert pickle.loads(pickle.dumps(caught.value)).args == caught.value.args
