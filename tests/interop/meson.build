subdir('callback')
subdir('event_loop')
foreach bridge, is_enabled : bridges
  if is_enabled
    subdir(bridge)
  endif
endforeach
