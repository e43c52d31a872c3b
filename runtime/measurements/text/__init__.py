"""Tables as people, spreadsheets and instruments save them in text."""
