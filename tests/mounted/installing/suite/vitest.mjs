import * as memfsd from "memfsd/test";
import { test } from "vitest";
import cases from "./cases.cjs";

cases(test, memfsd);
