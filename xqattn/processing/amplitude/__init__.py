"""Corrections that make amplitudes true: spreading and transmission."""
