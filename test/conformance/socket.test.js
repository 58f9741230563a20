import { socketEnvironment } from "../support/index.js";
import { describeConformance } from "./suite/index.js";

describeConformance(socketEnvironment);
