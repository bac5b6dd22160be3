import pytest

SMALL = """var y;
varexo e;
parameters a b;
a = 0.5;
b = 2*a;
model;
y = a*y(-1) + b*e;
end;
shocks; var e; periods 1; values (b); end;
perfect_foresight_setup(periods=5);
EXTRA
perfect_foresight_solver;
"""


@pytest.fixture
def mod(tmp_path):
    """Saves a model, with `extra` as its line 11 and other files beside it by keyword."""

    def saved(text=SMALL, extra="", **beside):
        (folder := tmp_path / "model").mkdir(exist_ok=True)
        for name, content in beside.items():
            (folder / f"{name}.m").write_text(content)
        (folder / "case.mod").write_text(text.replace("EXTRA", extra))
        return folder / "case.mod"

    return saved
