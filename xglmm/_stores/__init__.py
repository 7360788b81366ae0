"""How anything is stored: a claim keeps other writers out, and a commit puts a whole thing in."""
