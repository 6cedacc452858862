"""From text files, workbooks and archives to named columns of text."""
