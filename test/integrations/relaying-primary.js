import { relay } from "hivemap/cluster";

relay();
