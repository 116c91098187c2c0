"""New tests from a model: the rigs that schemes drive, and the replay of an observed test."""
