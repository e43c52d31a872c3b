"""A model file that was saved again in an ordinary way is the same model."""

import pytest

from resonaut.derive import Model

TEXT = """# Modèle d'essai, 5 µm
coordinates = ["x"]
equations = ["x'' + c*x' + k*x = cos(Omega*t)"]

[parameters]
c = 5e-2  # «léger»
k = 2
"""


def curly(text):
    return text.replace('["', "[“").replace('"]', "”]").replace("'", "’").replace("-", "–")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("retype", [str, curly, lambda text: text.replace(" ", "\xa0")])
def test_saved_again(tmp_path, encoding, retype):
    (tmp_path / "a.toml").write_bytes(retype(TEXT).replace("\n", "\r\n").encode(encoding))
    model, clean = Model.load(tmp_path / "a.toml"), Model.parse(TEXT)
    assert (model.equations, model.parameters) == (clean.equations, clean.parameters)


def test_a_description_keeps_its_typography(tmp_path):
    path, text = tmp_path / "a.toml", 'description = "“Zoë’s” – wire"\n' + TEXT
    path.write_bytes(text.encode())
    assert Model.load(path).description == "“Zoë’s” – wire"
    path.write_bytes(text.encode("cp1252"))
    with pytest.warns(UserWarning, match="line 1 .* Windows-1252"):
        assert Model.load(path).description == "“Zoë’s” – wire"
