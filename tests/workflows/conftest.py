from tests.display.conftest import _close_figures, result, vsp

__all__ = ["_close_figures", "result", "vsp"]
