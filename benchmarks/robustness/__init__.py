"""How often generated problems are solved, and whether any verdict is false."""
