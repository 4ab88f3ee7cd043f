"""The goals of a case, as the optimiser follows them between two checks of the true dose."""
