/** A program that runs the comparison on given mounts, since only a new process can enter a user namespace. */
import { compareWithTmpfs } from "./compare.ts";
import { failed } from "./linux.ts";

const steps = await compareWithTmpfs(JSON.parse(process.argv[2]));
console.log(steps.filter(({ result }) => !failed(result)).length / steps.length);
