import type { FunctionComponent } from 'preact';
import type { Api } from './api/client';
import type { Identity } from './api/types';
import type { IconName } from './ui/icon';
import { onDemand } from './ui/load';
import type { Workspace } from './workspace/workspace';

export interface ScreenProps {
  api: Api;
  identity: Identity;
  workspace: Workspace;
  /** What follows the screen's path in the route, such as an id. */
  detail: string;
}

export interface Screen {
  path: string;
  title: string;
  icon: IconName;
  /** Only hides the screen. The server decides what anyone may do. */
  admin?: true;
  View: FunctionComponent<ScreenProps>;
}

/** Every screen beside the terminal. The menu, the side bar and the routes all come from this list. */
const SCREENS: Screen[] = [
  { path: 'sessions', title: 'Sessions', icon: 'list', View: onDemand(() => import('./workspace/session-list')) },
  { path: 'recordings', title: 'Recordings', icon: 'record', View: onDemand(() => import('./recordings/recordings')) },
  { path: 'settings', title: 'Settings', icon: 'sliders', View: onDemand(() => import('./settings/settings')) },
  { path: 'admin/users', title: 'Users', icon: 'people', admin: true, View: onDemand(() => import('./admin/users')) },
  { path: 'admin/sessions', title: 'Live sessions', icon: 'pulse', admin: true, View: onDemand(() => import('./admin/live-sessions')) },
  { path: 'admin/audit', title: 'Audit', icon: 'clock', admin: true, View: onDemand(() => import('./admin/audit')) },
  { path: 'admin/providers', title: 'Providers', icon: 'shield', admin: true, View: onDemand(() => import('./admin/providers')) },
];

export function screensFor({ admin }: Identity): Screen[] {
  return SCREENS.filter((screen) => admin || !screen.admin);
}
