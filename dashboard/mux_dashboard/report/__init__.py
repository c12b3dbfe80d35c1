"""Stand-alone HTML pages: the builder, one study's page, and the report on the paper."""
