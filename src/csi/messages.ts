/**
 * The gRPC messages that the driver uses, with the field numbers of the CSI specification (package csi.v1) and of the
 * kubelet's plugin registration. Fields that it does not use are left out, and are skipped when decoding.
 */
import type { MethodDefinition, ServiceDefinition } from "@grpc/grpc-js";
import protobuf from "protobufjs/light.js";

const field = (id: number, type: string) => ({ id, type });
const message = (fields: Record<string, protobuf.IField | protobuf.IMapField> = {}) => ({ fields });

const root = protobuf.Root.fromJSON({
  nested: {
    Empty: message(),
    PluginInfo: message({ name: field(1, "string"), vendorVersion: field(2, "string") }),
    BoolValue: message({ value: field(1, "bool") }),
    Readiness: message({ ready: field(1, "BoolValue") }),
    NodeInfo: message({ nodeId: field(1, "string") }),
    MountVolume: message({ mountFlags: { ...field(2, "string"), rule: "repeated" } }),
    AccessMode: message({ mode: field(1, "int32") }),
    Capability: message({
      block: field(1, "Empty"),
      mount: field(2, "MountVolume"),
      accessMode: field(3, "AccessMode"),
    }),
    Publish: message({
      volumeId: field(1, "string"),
      targetPath: field(4, "string"),
      volumeCapability: field(5, "Capability"),
      readonly: field(6, "bool"),
      volumeContext: { ...field(8, "string"), keyType: "string" },
    }),
    Unpublish: message({ volumeId: field(1, "string"), targetPath: field(2, "string") }),
    Registration: message({
      type: field(1, "string"),
      name: field(2, "string"),
      endpoint: field(3, "string"),
      supportedVersions: { ...field(4, "string"), rule: "repeated" },
    }),
    RegistrationStatus: message({ pluginRegistered: field(1, "bool"), error: field(2, "string") }),
  },
});

/** Those from 3 to 5 are for several nodes. */
export const ACCESS_MODES = {
  UNKNOWN: 0,
  SINGLE_NODE_WRITER: 1,
  SINGLE_NODE_READER_ONLY: 2,
  SINGLE_NODE_SINGLE_WRITER: 6,
  SINGLE_NODE_MULTI_WRITER: 7,
} as const;

export interface Capability {
  readonly block: object | null;
  readonly mount: { readonly mountFlags: ReadonlyArray<string> } | null;
  readonly accessMode: { readonly mode: number } | null;
}

export interface Unpublish {
  readonly volumeId: string;
  readonly targetPath: string;
}

export interface Publish extends Unpublish {
  readonly volumeCapability: Capability | null;
  readonly readonly: boolean;
  readonly volumeContext: Readonly<Record<string, string>>;
}

export interface RegistrationStatus {
  readonly pluginRegistered: boolean;
  readonly error: string;
}

/** Each method's request and reply. The capabilities are lists, and ours are empty. */
const METHODS = {
  "csi.v1.Identity/GetPluginInfo": ["Empty", "PluginInfo"],
  "csi.v1.Identity/GetPluginCapabilities": ["Empty", "Empty"],
  "csi.v1.Identity/Probe": ["Empty", "Readiness"],
  "csi.v1.Node/NodeGetInfo": ["Empty", "NodeInfo"],
  "csi.v1.Node/NodeGetCapabilities": ["Empty", "Empty"],
  "csi.v1.Node/NodePublishVolume": ["Publish", "Empty"],
  "csi.v1.Node/NodeUnpublishVolume": ["Unpublish", "Empty"],
  "pluginregistration.Registration/GetInfo": ["Empty", "Registration"],
  "pluginregistration.Registration/NotifyRegistrationStatus": ["RegistrationStatus", "Empty"],
} as const;

export type Method = keyof typeof METHODS;

const codecOf = (name: string) => {
  const type = root.lookupType(name);
  return {
    encode: (value: object): Buffer => Buffer.from(type.encode(value).finish()),
    decode: (bytes: Buffer): object => type.toObject(type.decode(bytes), { defaults: true }),
  };
};

export const SERVICE: ServiceDefinition = Object.fromEntries(
  Object.entries(METHODS).map(([method, [requestType, replyType]]): [string, MethodDefinition<object, object>] => {
    const request = codecOf(requestType);
    const reply = codecOf(replyType);
    return [
      method,
      {
        path: `/${method}`,
        requestStream: false,
        responseStream: false,
        requestSerialize: request.encode,
        requestDeserialize: request.decode,
        responseSerialize: reply.encode,
        responseDeserialize: reply.decode,
      },
    ];
  }),
);
