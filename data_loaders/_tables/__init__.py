"""Reading tables as statistics offices and spreadsheets write them."""
