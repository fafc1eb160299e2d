import { matrixContract, UPLOAD_LIMIT } from "../matrix/contract.ts";
import { startSynapse } from "./synapse.ts";

matrixContract(() => startSynapse({ config: { max_upload_size: UPLOAD_LIMIT } }));
