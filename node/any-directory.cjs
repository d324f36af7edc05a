/**
 * Node runs this in each of the fixture's threads before anything else. It would start no thread while the present
 * directory is missing, as after a `chdir` into an earlier mount. Such a directory gets the only name that it still has.
 */
const { cwd } = process;
const NAMELESS = "/proc/self/cwd";

process.cwd = () => {
  try {
    // Once it has thrown, it may give an empty name.
    return cwd() || NAMELESS;
  } catch {
    return NAMELESS;
  }
};
