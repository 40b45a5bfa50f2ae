"""What is done to the columns before they get roles, alike for a study and for new rows."""
