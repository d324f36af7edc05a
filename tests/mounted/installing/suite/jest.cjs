require("./cases.cjs")(test, require("memfsd/test"));
