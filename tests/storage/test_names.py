import dataclasses

import pytest

from bayesfgp.output.storage.names import STORED_NAMES, stored_class, stored_fields, stored_name


@pytest.mark.parametrize("name", STORED_NAMES)
def test_every_field_of_a_stored_class_has_a_stored_name(name):
    kind, fields = stored_class(name), stored_fields(name)
    assert stored_name(kind) == name
    if fields is not None:
        assert sorted(fields.values()) == sorted(one.name for one in dataclasses.fields(kind) if one.init)
