"""The paper's method: WMMSE and MM, Algorithms 1 to 3, Lemma 1 and the feasible start."""
