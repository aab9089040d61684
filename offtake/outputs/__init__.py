"""What a run leaves on disk: the results folder, its CSV tables and its workbook."""
