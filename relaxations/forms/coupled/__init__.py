"""Problems made of many small parts that share limits."""
