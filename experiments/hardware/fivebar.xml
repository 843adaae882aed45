<!-- Two arms whose tips are pinned together, with an amplifier's lag at each motor. -->
<mujoco>
  <option timestep="{step}" gravity="0 0 0" integrator="implicitfast"><flag contact="disable"/></option>
  <default>
    <default class="motor">
      <joint armature="{rotor_inertia}" damping="{viscous}" frictionloss="{coulomb}" solreffriction="0.001 1" solimpfriction="0.999 0.9999 0.001"/>
    </default>
    <geom size="0.002"/>
    <general dyntype="filterexact" dynprm="{amplifier_lag}"/>
  </default>
  <worldbody>
    <body>
      <joint name="q1" class="motor"/>
      <geom type="cylinder" fromto="0 0 0 0 {proximal} 0" mass="{proximal_mass}"/>
      <body pos="0 {proximal} 0">
        <joint/>
        <geom type="cylinder" fromto="0 0 0 {across} {up} 0" mass="{distal_mass}"/>
        <geom pos="{across} {up} 0" mass="{half_handle}"/>
        <site name="tip1" pos="{across} {up} 0"/>
      </body>
    </body>
    <body pos="{base} 0 0">
      <joint name="q2" class="motor"/>
      <geom type="cylinder" fromto="0 0 0 0 {proximal} 0" mass="{proximal_mass}"/>
      <body pos="0 {proximal} 0">
        <joint/>
        <geom type="cylinder" fromto="0 0 0 -{across} {up} 0" mass="{distal_mass}"/>
        <geom pos="-{across} {up} 0" mass="{half_handle}"/>
        <site name="tip2" pos="-{across} {up} 0"/>
      </body>
    </body>
  </worldbody>
  <equality><connect site1="tip1" site2="tip2" solref="0.0006 1" solimp="0.999 0.9999 0.001"/></equality>
  <actuator><general joint="q1"/><general joint="q2"/></actuator>
</mujoco>
