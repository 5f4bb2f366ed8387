"""Follow the remedies that a message offers."""

import ast
import re
import warnings

from xqattn import XqattnError, XqattnWarning

_OPTION = re.compile(r"\b(\w+)=(\{[^{}]*\}|\([^()]*\)|'[^']*'|DATUM|-?\d[\d.]*(?:e-?\d+)?(?<!\.))")


def said(opener, *given, **options):
    """Return the dataset, or None, and the text of the refusal and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XqattnWarning)
        try:
            ds, refusal = opener(*given, **options), ""
        except XqattnError as error:
            ds, refusal = None, str(error)
    ours = [str(one.message) for one in caught if one.category is XqattnWarning]
    return ds, " ".join([*ours, refusal]).strip()


def offered(message, datum=None):
    """Return each option in a message as keyword arguments, with ``datum`` filled in."""
    return [
        {key: ast.literal_eval(value.replace("DATUM", str(datum)))}
        for key, value in _OPTION.findall(message)
    ]
