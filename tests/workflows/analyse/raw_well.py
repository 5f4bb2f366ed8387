"""A small raw well, with names that a page or a spreadsheet might take for code."""

import numpy as np

import xqattn

NAME = '<b>Brønn 井</b> "7" & $x_$ </script><script>document.title = "ran"</script>'
TOPS = {"=1+1 </script><img src=x onerror=alert(1)>": 200.0, "@{top} $$x$$ <!--": 550.0}
Q = [30.0, 70.0]


def raw_well(**options):
    earth = xqattn.examples.thin_bedded_earth([0, 550], Q, base=1000)
    depth = np.arange(200.0, 901.0, 15.0)
    options = {"duration": 0.9, "fold": (2, 3), "truth": True, **options}
    return xqattn.examples.raw_survey(earth, depth, **options)
