"""Problems that the catalogue and the tests draw."""
