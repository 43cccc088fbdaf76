import copy
import json
from pathlib import Path

import numpy as np
import pytest

import fewview as fv
from fewview.model.provenance import Guess, Provenance, ScannedObject

GEOMETRY = fv.ParallelBeam(angles_deg=[0, 60, 120], columns=5)


def test_to_a_program_it_is_still_a_dictionary_of_json_values():
    record = (
        Provenance(mine=[1]).guessed("counts", True, "Why.").extended(notes=["A."], warnings=[])
    )
    guess = {"name": "counts", "value": True, "reason": "Why."}
    assert record == json.loads(json.dumps(record))
    assert record == {"mine": [1], "guesses": [guess], "notes": ["A."]}
    assert record.guessed("counts", False, "No.").guesses == (Guess("counts", False, "No."),)


def test_a_users_own_entry_under_one_of_our_names_is_kept_and_not_misread(tmp_path):
    own = {"object": "a walnut", "notes": 7, "runs": [1], "source": {"kV": 80}}
    result = fv.reconstruct(fv.Scan(np.ones((3, 5)), GEOMETRY, provenance=own), "fbp")
    fv.write(tmp_path / "a.h5", result)
    record = fv.read_result(tmp_path / "a.h5").provenance
    assert record == own
    assert (record.object, record.notes, record.runs) == (ScannedObject(), (), ())


def test_a_field_takes_only_its_type_and_must_exist():
    with pytest.raises(ValueError, match="string"):
        Provenance().updated(notes=[3])
    with pytest.raises(KeyError):
        Provenance().updated(ntoes=["A."])


def test_the_inputs_follow_a_scan_and_are_never_saved():
    scan = fv.Scan(np.ones((3, 5)), GEOMETRY, provenance=Provenance().read_from([Path("a")]))
    later = fv.prepare.bin_pixels(scan.replace(provenance={"mine": 1}), 2)
    assert copy.deepcopy(fv.reconstruct(later, "fbp")).provenance.inputs == {Path("a")}
    assert "inputs" not in later.provenance
