"""EDA's administrative API. Handlers only parse and delegate to `admin`."""
