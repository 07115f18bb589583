"""The global method: the equations of a whole finite tree, solved at once. It does not use the backward step."""
