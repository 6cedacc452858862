"""Let any router act, for scoring, for sellers who answer it and for sellers who learn against it."""
