"""The economy at a point of continuous time. Nothing here knows of a grid or a basis."""
