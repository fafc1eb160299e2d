import { matrixContract, UPLOAD_LIMIT } from "../../test/matrix/contract.ts";
import { startMatrixSimulator } from "../../test/simulators/matrix/simulator.ts";

matrixContract(() => startMatrixSimulator({ quirks: { uploadLimit: UPLOAD_LIMIT } }));
