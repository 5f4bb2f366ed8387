"""Judge every trace, repair what can be repaired, and leave out the rest."""
