import { serve } from "./member-program.js";

serve(process.env.HIVEMAP_TEST_CONTROL).socket.on("close", () => process.exit());
