"""Makes the report of `uw-enhance compare`, which tells a user which method suits their footage.

`sources` opens a recording, and `sampling` picks frames from it. `comparison` runs the methods on those, with the
measures in `scores` and `timing`. `recommendation` names the best methods, and `page` and `charts` render it all.
"""
