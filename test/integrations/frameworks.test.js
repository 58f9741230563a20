import { socketEnvironment } from "../support/index.js";
import { describeIntegrations } from "./suite/index.js";

describeIntegrations(socketEnvironment);
