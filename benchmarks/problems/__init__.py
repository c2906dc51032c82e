"""Problems with known answers, which the tests use too."""
